"""The rules for γ and the guarantees. They propose, and `graphrecover.verify` proves."""
