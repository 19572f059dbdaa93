"""Running generations until a run is over: on devices or on the host, with checkpoints."""
