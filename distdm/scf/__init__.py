"""The self-consistent field: its loop, mixers and recovery."""

MIXERS = {
    "diis": "distdm.scf.diis:Diis",
    "damping": "distdm.scf.damping:Damping",
    "trust-region": "distdm.scf.trust_region:TrustRegion",
}
