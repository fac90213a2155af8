"""The library under the service, the pricing job and the replay."""
