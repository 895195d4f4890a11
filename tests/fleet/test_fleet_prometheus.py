"""A real Prometheus finds the hosts through one of them."""

import json
import subprocess
from contextlib import contextmanager
from http.client import HTTPConnection

from support import wait_until
from support.etcd import free_ports
from support.pki import FleetAuthority


@contextmanager
def prometheus(directory, config):
    """Gives a function from a metric's name to {(instance, rack): value}."""
    address = f"127.0.0.1:{free_ports(1)[0]}"
    (directory / "prometheus.yml").write_text(json.dumps(config))
    process = subprocess.Popen(["prometheus", "--config.file=prometheus.yml", "--log.level=warn",
                                "--storage.tsdb.path=data", f"--web.listen-address={address}"],
                               cwd=directory)

    def query(name):
        assert process.poll() is None
        connection = HTTPConnection(address)
        try:
            connection.request("GET", f"/api/v1/query?query={name}")
            series = json.load(connection.getresponse())["data"]["result"]
        except (OSError, ValueError):
            return {}
        finally:
            connection.close()
        return {(each["metric"]["instance"], each["metric"]["rack"]): each["value"][1]
                for each in series}

    try:
        yield query
    finally:
        process.kill()
        process.wait()


def test_prometheus_scrapes_the_selected_hosts_and_sees_a_lost_one_as_down(fleet, tmp_path):
    authority = FleetAuthority(tmp_path)
    hosts = {}
    for name, labels in (("a", "rack=r1,env=prod"), ("b", "rack=r2,env=prod"), ("c", "env=test")):
        hosts[name] = fleet.host(name, authority.host_settings(name), state=None, labels=labels,
                                 options={"scheme": "https"})
        hosts[name].wait_for_log("joined the fleet")
    hosts["b"].stop()
    tls = {"ca_file": "ca.crt", "cert_file": "admin.crt", "key_file": "admin.key"}
    config = {"scrape_configs": [{
        "job_name": "bandd", "scheme": "https", "tls_config": tls, "scrape_interval": "1s",
        "http_sd_configs": [{"url": f"{hosts['c'].url}/v1/discovery/prometheus?label=env=prod",
                             "tls_config": tls, "refresh_interval": "1s"}],
        "relabel_configs": [{"source_labels": ["__meta_bandd_label_rack"],
                             "target_label": "rack"}]}]}
    with prometheus(tmp_path, config) as query:
        wait_until(lambda: query("up") == {("a", "r1"): "1", ("b", "r2"): "0"}, "both targets")
        assert query("bandd_fleet_joined") == {("a", "r1"): "1"}


def test_a_label_cannot_steer_the_scrape(fleet):
    api = fleet.host("z").api
    fleet.invent("a", url="http://[::1]:81", labels={"__scheme__": "http", "a.b/c": "d"})
    assert api.get("/v1/discovery/prometheus").expect()[0] == {"targets": ["[::1]:81"], "labels": {
        "instance": "a", "__meta_bandd_state": "lost", "__meta_bandd_version": "0",
        "__meta_bandd_label___scheme__": "http", "__meta_bandd_label_a_b_c": "d"}}
