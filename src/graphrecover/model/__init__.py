"""Graph, labels, budgets and quantity: validated once, immutable, no solving."""
