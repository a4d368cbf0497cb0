"""Speed, as ratios against peers in the same run. `make bench` rewrites the figures in docs/."""
