"""Models of the electrons' energy. `model.Hamiltonian` is what the SCF needs of one."""
