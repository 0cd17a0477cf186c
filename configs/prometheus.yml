# A Prometheus config for one site. The rules take each job whose name starts with "roipd" for a site of its own.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [prometheus-rules.yml]

scrape_configs:
  - job_name: roipd
    static_configs:
      - targets: ["192.0.2.1:9480", "192.0.2.2:9480"]
    # For racks that have a certificate. A self-signed one is its own authority; put several in one file.
    # scheme: https
    # tls_config: {ca_file: roipd.pem}
