"""A solve whose runs or islands are split into shards, which a client moves on in rounds."""
