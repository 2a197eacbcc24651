"""What a campaign found: its folder, its tables, and the analyses made from them."""
