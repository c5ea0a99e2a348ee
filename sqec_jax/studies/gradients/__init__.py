"""The ways in which `sensitivity` and `metrics` get slopes from exact runs."""
