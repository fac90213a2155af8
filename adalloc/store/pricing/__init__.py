"""What the service and the pricing job hand each other."""
