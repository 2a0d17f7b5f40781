"""Methods as their papers print them."""
