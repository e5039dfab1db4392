"""The worst-case questions: a search proposes each answer, and `verify` proves it."""
