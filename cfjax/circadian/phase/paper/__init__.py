"""The method of Kim, Lee and Forger (2023), as they published it."""
