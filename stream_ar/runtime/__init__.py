"""What drives the nodes: streamz graphs, the runner, node files, checkpoints, clusters."""
