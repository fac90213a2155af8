"""From past traffic to a sampled future."""
