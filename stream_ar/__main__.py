"""`python -m stream_ar` is the `stream-ar` command."""

from stream_ar.cli.main import main

if __name__ == "__main__":
    main()
