"""The methods. Each is a pure state machine; `base` defines the shape."""
