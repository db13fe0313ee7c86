"""What drives the theorems: degrees, margins, back-off and results."""
