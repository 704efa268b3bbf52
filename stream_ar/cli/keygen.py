"""`stream-ar keygen`: a key pair for encrypted links."""

import click


@click.command()
@click.argument("name", default="stream-ar")
def keygen(name: str) -> None:
    """Make a key pair for encrypted links.

    Writes NAME.key, to give to the other end, and NAME.key_secret, which only you can read.

    \b
    stream-ar keygen station
    stream-ar keygen desk
    stream-ar replay FILE --to ADDRESS --publish-key station.key_secret --allow desk.key
    stream-ar process ADDRESS --server-key station.key --client-key desk.key_secret
    """
    from stream_ar.transport.curve import write_keys

    for path in write_keys(name):
        click.echo(path)
