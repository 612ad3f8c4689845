"""From a recording to arrays: rest, light and heart-rate phases."""
