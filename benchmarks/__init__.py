"""How long the common jobs take. The book's page on speed has the results."""
