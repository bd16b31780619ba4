"""How borrowers move between grades, arrears buckets and default: migration, transitions, roll rates and vintages."""
