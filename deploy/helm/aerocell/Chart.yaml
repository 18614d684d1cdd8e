apiVersion: v2
name: aerocell
description: Uplink radio resource management for drones in a cell-free O-RAN network
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.27.0-0"
