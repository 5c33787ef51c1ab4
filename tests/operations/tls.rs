//! TLS, against redis-cli's OpenSSL and against Redis as a primary.

use std::fs;
use std::process::Command;
use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, date_time_ymd,
};
use tempfile::TempDir;

use crate::support::{Client, Program, Server, eventually};
use crate::{assert_has, directory, output_of, start_in};

const OWN: &str = "--tls-cert-file server.crt --tls-key-file server.key";
const TRUST: &str = "--tls-ca-cert-file trusted/ca.crt";

/// `server` and `client` have certificates from the authority in `trusted/`, and `stranger` from
/// the one in `other/`. None names a host.
fn certificates() -> Arc<TempDir> {
    let dir = directory(&[]);
    let write = |name: String, text: String| fs::write(dir.path().join(name), text).unwrap();
    let named = |name: &str| {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params
    };
    for (authority, holders) in [("trusted", &["server", "client"][..]), ("other", &["stranger"])] {
        let mut params = named(authority);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        fs::create_dir(dir.path().join(authority)).unwrap();
        write(format!("{authority}/ca.crt"), issuer.pem());
        for holder in holders {
            let key = KeyPair::generate().unwrap();
            write(format!("{holder}.crt"), named(holder).signed_by(&key, &issuer).unwrap().pem());
            write(format!("{holder}.key"), key.serialize_pem());
        }
    }
    dir
}

/// A server, and its port for TLS.
fn start(program: Program, dir: &Arc<TempDir>, settings: &str) -> Result<(Server, u16), String> {
    let port = Server::free_port();
    let settings = format!("--tls-port {port} {settings}");
    let arguments: Vec<_> = settings.split_whitespace().collect();
    Ok((Server::try_start(program, dir.clone(), Server::free_port(), &arguments)?, port))
}

fn call((server, port): &(Server, u16), holder: Option<&str>, command: &str) -> String {
    let identity =
        holder.map(|name| format!("--cert {name}.crt --key {name}.key")).unwrap_or_default();
    let arguments = format!("-p {port} --tls --cacert trusted/ca.crt {identity} {command}");
    output_of(
        Command::new("redis-cli").current_dir(server.path()).args(arguments.split_whitespace()),
    )
}

#[test]
fn tls_auth_clients_decides_who_is_served() {
    let dir = certificates();
    for (settings, expected) in [
        (TRUST, [true, false, false]),
        ("--tls-ca-cert-dir trusted --tls-protocols TLSv1.2", [true, false, false]),
        ("--tls-ca-cert-dir trusted --tls-auth-clients optional", [true, true, false]),
        ("--tls-auth-clients no", [true, true, true]),
    ] {
        let server = start(Program::Tombola, &dir, &format!("{OWN} {settings}")).unwrap();
        let served = [Some("client"), None, Some("stranger")]
            .map(|who| call(&server, who, "PING") == "PONG\n");
        assert_eq!(served, expected, "{settings}");
    }
}

#[test]
fn large_replies_and_refusals_come_through() {
    let server = start(Program::Tombola, &certificates(), &format!("{OWN} {TRUST}")).unwrap();
    let mut plain = server.0.client();
    plain.call_with(["SADD", "s", &"x".repeat(9_999)]);
    assert_eq!(call(&server, Some("client"), "SRANDMEMBER s -1000").len(), 10_000_000);
    assert!(Client::connect(server.1).unwrap().try_pipeline(["PING"]).is_err());
    plain.check("CONFIG SET maxclients 1", "OK");
    assert_has(&call(&server, Some("client"), "PING"), "max number of clients reached");
}

#[test]
fn a_version_outside_tls_protocols_is_refused() {
    let settings = format!("{OWN} --tls-auth-clients no --tls-protocols TLSv1.3");
    let (_server, port) = start(Program::Tombola, &certificates(), &settings).unwrap();
    let connects = |version| {
        let mut openssl = Command::new("openssl");
        openssl.args(["s_client", "-connect", &format!("127.0.0.1:{port}"), version]);
        openssl.output().unwrap().status.success()
    };
    assert_eq!(["-tls1_2", "-tls1_3"].map(connects), [false, true]);
}

#[test]
fn unusable_files_stop_the_start_and_are_named() {
    let dir = certificates();
    for (settings, complaint) in [
        ("", "tls-port needs tls-cert-file"),
        (OWN, "tls-auth-clients needs an authority"),
        ("--tls-cert-file server.crt", "tls-cert-file and tls-key-file need each other"),
        ("--tls-cert-file absent --tls-key-file server.key", "absent: No such file"),
        ("--tls-cert-file server.key --tls-key-file server.key", "holds no certificates"),
        (
            "--tls-cert-file server.crt --tls-key-file server.crt",
            "holds no unencrypted private key",
        ),
        (&format!("--tls-cert-file server.crt --tls-key-file client.key {TRUST}"), "can't be used"),
    ] {
        assert_has(&start(Program::Tombola, &dir, settings).err().unwrap(), complaint);
    }
}

#[test]
fn a_replica_follows_only_a_primary_that_it_trusts() {
    let settings = format!("{OWN} {TRUST} --repl-diskless-sync-delay 0 --dbfilename primary.rdb");
    let (primary, port) = start(Program::Redis, &certificates(), &settings).unwrap();
    primary.client().check("SADD s a", "1");
    let follow = |authority: &str| {
        let settings = format!(
            "--replicaof 127.0.0.1 {port} --tls-replication yes --tls-ca-cert-dir {authority} \
             --tls-client-cert-file client.crt --tls-client-key-file client.key"
        );
        start_in(&primary.dir, &settings.split(' ').collect::<Vec<_>>()).unwrap()
    };
    let wary = follow("other");
    eventually("it refuses the certificate", || wary.log().contains("UnknownIssuer"));
    let replica = follow("trusted");
    eventually("it follows", || format!("{:?}", replica.client().call("SCARD s")) == "1");
}

fn openssl(dir: &TempDir, arguments: &str) {
    let output =
        Command::new("openssl").current_dir(dir.path()).args(arguments.split(' ')).output();
    assert!(output.as_ref().unwrap().status.success(), "{output:?}");
}

#[test]
fn one_self_signed_certificate_serves_as_server_client_and_authority() {
    let dir = certificates();
    for name in ["server", "stranger"] {
        let files = format!("-keyout {name}.key -out {name}.crt");
        openssl(&dir, &format!("req -x509 -newkey rsa:2048 -nodes -subj /CN=same {files}"));
    }
    fs::copy(dir.path().join("server.crt"), dir.path().join("trusted/ca.crt")).unwrap();
    let primary = start(Program::Tombola, &dir, &format!("{OWN} {TRUST}")).unwrap();
    assert_eq!(call(&primary, Some("server"), "SADD s a"), "1\n");
    for who in [Some("stranger"), Some("client"), None] {
        assert_ne!(call(&primary, who, "PING"), "PONG\n", "{who:?}");
    }
    let follow = |trust: &str| {
        let settings =
            format!("{OWN} {trust} --tls-replication yes --replicaof 127.0.0.1 {}", primary.1);
        start_in(&dir, &settings.split(' ').collect::<Vec<_>>()).unwrap()
    };
    let (replica, wary) = (follow(TRUST), follow("--tls-ca-cert-file stranger.crt"));
    eventually("it follows", || replica.client().call("SCARD s").integer() == 1);
    eventually("the other refuses", || wary.log().contains("invalid peer certificate"));
}

#[test]
fn a_trusted_certificate_must_still_be_current_and_meant_for_its_use() {
    let dir = certificates();
    type Change = fn(&mut CertificateParams);
    let holders: [(&str, Change); 4] = [
        ("good", |params| params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth]),
        ("expired", |params| params.not_after = date_time_ymd(2001, 1, 1)),
        ("early", |params| params.not_before = date_time_ymd(3001, 1, 1)),
        ("other", |params| params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth]),
    ];
    for (name, change) in holders {
        let (mut params, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        change(&mut params);
        let certificate = params.self_signed(&key).unwrap().pem();
        fs::write(dir.path().join(format!("{name}.key")), key.serialize_pem()).unwrap();
        for folder in [".", "trusted"] {
            fs::write(dir.path().join(format!("{folder}/{name}.crt")), &certificate).unwrap();
        }
    }
    let server =
        start(Program::Tombola, &dir, &format!("{OWN} --tls-ca-cert-dir trusted")).unwrap();
    let served = holders.map(|(name, _)| call(&server, Some(name), "PING") == "PONG\n");
    assert_eq!(served, [true, false, false, false]);
}

#[test]
fn a_version_1_certificate_is_named_as_the_fault_and_the_advice_works() {
    let dir = certificates();
    openssl(
        &dir,
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=ca -keyout ca.key -out trusted/ca.crt",
    );
    fs::write(dir.path().join("extension"), "basicConstraints=CA:FALSE").unwrap();
    let sign = |name: &str, options: &str| {
        openssl(&dir, &format!("req -new -key {name}.key -subj /CN={name} -out request"));
        let authority = "-CA trusted/ca.crt -CAkey ca.key -set_serial 1";
        openssl(&dir, &format!("x509 -req -in request {authority} -out {name}.crt{options}"));
    };
    sign("server", "");
    sign("client", "");
    let settings = format!("{OWN} {TRUST}");
    let said = start(Program::Tombola, &dir, &settings).err().unwrap();
    assert_has(&said, "server.crt is an X.509 version 1 certificate");
    assert_has(&said, "basicConstraints=CA:FALSE");

    sign("server", " -extfile extension");
    let server = start(Program::Tombola, &dir, &settings).unwrap();
    assert_ne!(call(&server, Some("client"), "PING"), "PONG\n");
    assert_has(&server.0.log(), "the peer's certificate is an X.509 version 1 certificate");
    sign("client", " -extfile extension");
    assert_eq!(call(&server, Some("client"), "PING"), "PONG\n");
}

#[test]
fn config_set_loads_a_renewed_certificate_or_else_keeps_the_old_one() {
    let (dir, renewed) = (certificates(), certificates());
    let server = start(Program::Tombola, &dir, &format!("{OWN} {TRUST}")).unwrap();
    let mut plain = server.0.client();
    for change in ["tls-cert-file absent", "tls-key-file client.key", "tls-cert-file /dev/zero"] {
        let error = plain.call(&format!("CONFIG SET timeout 99 {change}"));
        assert_has(error.error(), "Unable to update TLS configuration");
    }
    plain.check("CONFIG GET timeout", r#"["timeout", "0"]"#);
    assert_eq!(call(&server, Some("client"), "PING"), "PONG\n");

    for name in ["server.crt", "server.key", "client.crt", "client.key", "trusted/ca.crt"] {
        fs::copy(renewed.path().join(name), dir.path().join(name)).unwrap();
    }
    assert_ne!(call(&server, Some("client"), "PING"), "PONG\n");
    plain.check("CONFIG SET tls-cert-file server.crt", "OK");
    assert_eq!(call(&server, Some("client"), "PING"), "PONG\n");
}
