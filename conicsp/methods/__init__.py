"""The solution methods, written as the papers write them."""
