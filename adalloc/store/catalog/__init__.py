"""The campaigns in the store, and keeping each shard's terms and slices true to them."""
