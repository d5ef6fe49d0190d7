"""One module per command. Each imports the numerics inside its function, so that `--help` starts at once."""
