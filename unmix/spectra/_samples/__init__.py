"""Point spectra as samples: the spectra, and what describes each."""
