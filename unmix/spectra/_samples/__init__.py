"""Point spectra as samples: what describes each, and the files of core scanners."""
