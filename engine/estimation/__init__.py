"""How much longer the candidate lasts. No verdict depends on these estimates."""
