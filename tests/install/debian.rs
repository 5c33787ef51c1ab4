//! The package that `scripts/build-deb` makes, from installing to purging.

use crate::sandbox::Sandbox;

const MODES: &str = "stat -c '%U:%G %a' /etc/tombola /etc/tombola/tombola.conf /var/lib/tombola";
const PRIVATE: &str = "tombola:tombola 750\ntombola:tombola 640\ntombola:tombola 750";
const IS_ENABLED: &str = "test -L /etc/systemd/system/multi-user.target.wants/tombola.service";
const IS_SERVING: &str = "redis-cli PING";

/// Builds that revision of the package, and installs it.
fn install(system: &Sandbox, revision: u32) {
    system.run(&format!(
        "export DEB_REVISION={revision} DPKG_DEB_COMPRESSOR_TYPE=none SYSTEMD_OFFLINE=1
         dpkg --force-confold --install $(/mnt/source/scripts/build-deb /mnt/tombola /tmp)"
    ));
}

#[test]
#[ignore = "needs root"]
fn the_package_serves_and_its_data_outlives_an_upgrade_and_a_purge() {
    let system = Sandbox::new();
    system.run("mkdir -p /run/systemd/system");
    system.run("install /mnt/source/install/deb-systemd-invoke /usr/local/sbin/");
    install(&system, 1);
    system.check(MODES, PRIVATE);
    system.run(IS_ENABLED);
    system.await_output(IS_SERVING, "PONG");
    system.check("stat -c %U /proc/$(cat /run/tombola.service.pid)", "tombola");
    system.check("redis-cli SADD hat dove; redis-cli DRAW hat 1", "1\ndove");
    let old_server = system.run("cat /run/tombola.service.pid");

    // Both the administrator and the new package change the settings.
    let draw = "REDISCLI_AUTH=secret redis-cli DRAW hat 1";
    system.check("redis-cli CONFIG SET requirepass secret", "OK");
    system.check("REDISCLI_AUTH=secret redis-cli CONFIG REWRITE", "OK");
    system.run("echo '# New.' >>/mnt/source/scripts/debian/tombola.conf");
    install(&system, 2);
    assert_ne!(system.run("cat /run/tombola.service.pid"), old_server);
    system.await_output(draw, "dove");
    assert!(system.run("redis-cli DRAW hat 1").starts_with("NOAUTH"));
    system.check(MODES, PRIVATE);

    system.run("dpkg --remove tombola");
    assert!(!system.succeeds(IS_SERVING));
    system.run("test ! -e /usr/bin/tombola; grep secret /etc/tombola/tombola.conf");

    system.run("dpkg --purge tombola");
    system.run("test ! -e /etc/tombola");
    assert!(!system.succeeds(IS_ENABLED));

    system.run("SYSTEMD_OFFLINE=1 dpkg --install /tmp/tombola_*-2_*.deb");
    system.await_output("redis-cli DRAW hat 1", "dove");
    system.check(MODES, PRIVATE);
}

#[test]
#[ignore = "needs root"]
fn without_systemd_nothing_starts_and_a_disabled_service_stays_so() {
    let system = Sandbox::new();
    install(&system, 1);
    assert!(!system.succeeds("grep -sx tombola /proc/*/comm"));
    system.run(IS_ENABLED);
    system.run("rm /etc/systemd/system/*.wants/tombola.service");
    system.run("dpkg --install /tmp/tombola_*.deb");
    assert!(!system.succeeds(IS_ENABLED));
}
