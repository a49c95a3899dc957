"""From users' tables to rows of numbers and back: `tables`, then `rows`, then `survey`."""
