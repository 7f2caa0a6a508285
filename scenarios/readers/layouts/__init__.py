"""Publishers' layouts as data: their schema, the bundled ones in `known.toml`, and recognising a file."""
