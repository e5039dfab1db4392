"""What held-out labels say: which model predicts best, and how large its errors are."""
