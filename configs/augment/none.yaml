copies: 1
