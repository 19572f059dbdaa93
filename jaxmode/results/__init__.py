"""What a run returns, and choosing from, measuring and plotting it."""
