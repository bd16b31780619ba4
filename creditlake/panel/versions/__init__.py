"""Tell a corrected file from the next delivery under the same name, and find the rows that it withdraws."""
