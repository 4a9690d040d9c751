"""Self-contained HTML reports. A module for each command makes a `Page`, which `render` writes."""
