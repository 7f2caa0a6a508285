"""What happens whoever is in control: cars come and go, and faults begin and end."""
