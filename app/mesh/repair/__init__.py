"""From whatever a file holds to one valid, conforming mesh of simplices."""
