"""Price trades: select engines, run them, compare their estimates, and bump for Greeks. `pipeline` is the way in."""
