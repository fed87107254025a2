"""The language: `reader` takes a text through `syntax` and `semantics` to trades, and reports each mistake."""
