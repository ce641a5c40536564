apiVersion: v2
name: auxstage
description: Converts, catalogs and selects auxiliary data for satellite processors
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"
