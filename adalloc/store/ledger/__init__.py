"""The money: accounts, charges and holds, and the scripts that change them."""
