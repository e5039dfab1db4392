"""An interval at every node, from limits on the edges or on the sources: propose, then prove."""
