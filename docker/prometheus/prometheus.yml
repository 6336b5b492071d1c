global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: sorfd
    static_configs:
      - targets: ["sorfd-1:8000", "sorfd-2:8000"]
