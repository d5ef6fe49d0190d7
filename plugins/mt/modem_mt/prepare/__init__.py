"""From MT field files to a ready run: data, grid, prior, masks and run file."""
