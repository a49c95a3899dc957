"""What every part uses: type aliases, checks of arguments and fields, and the memory guard."""
