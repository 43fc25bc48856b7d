"""The experiments of Su, Zhang, Huang, Li and Ye, behind `iptr experiments`. They reach strategies only by name."""
