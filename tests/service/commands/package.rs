//! Completions, and what `scripts/package` packs.

use crate::support::*;

#[tokio::test]
async fn completions_know_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert_has(&Service::new().run(&format!("completions {shell}")).await.ok(), "life-cycle");
    }
}

#[tokio::test]
#[ignore = "needs dpkg; run scripts/test"]
async fn both_packages_hold_a_working_program_and_no_settings_or_store() {
    let mut service = Service::new();
    let script = project_file("scripts/package");
    service
        .shell(&format!(
            "{script} --binary {PROGRAM} --out . && dpkg-deb -x *.deb deb && mkdir tar && tar -xf *.tar.gz -C tar --strip-components=1"
        ))
        .await;
    for (folder, prefix) in [("deb/usr", "/usr"), ("tar", "/usr/local")] {
        let path = |file: &str| service.path(&format!("{folder}/{file}"));
        let unit = std::fs::read_to_string(path("lib/systemd/system/coinhook.service")).unwrap();
        assert_has(&unit, &format!("ExecStart={prefix}/bin/coinhook serve"));
        for file in [
            "bin/coinhook",
            "share/doc/coinhook/handlers/receiver.py",
            "share/man/man1/coinhook.1.gz",
            "share/bash-completion/completions/coinhook",
        ] {
            assert!(path(file).is_file(), "{file}");
        }
    }
    // The maintainer has no public address.
    let lintian = "lintian --allow-root --fail-on error --suppress-tags bogus-mail-host,bogus-mail-host-in-debian-changelog *.deb";
    service.shell(&format!("{lintian} >log 2>&1")).await;
    // dpkg replaces and removes only what a package holds.
    for folder in ["deb/etc/coinhook", "deb/var/lib/coinhook"] {
        assert_eq!(std::fs::read_dir(service.path(folder)).unwrap().count(), 0);
    }
    service.program = service.path("deb/usr/bin/coinhook");
    assert_has(
        &service.with(json!({"sandbox": true})).start().await.run("send").await.ok(),
        "is completed",
    );
}

#[tokio::test]
async fn a_command_that_would_act_on_a_missing_store_fails() {
    let service = Service::new().with(json!({"database": "none.db"}));
    for command in [
        "retry --state dead",
        "replay --since 1d",
        "discard --state dead",
        "release CP1",
        "release --restored",
        "close CP1 --note x",
        "cancel 7",
        "recheck",
        "reread",
        "reconcile --restored",
        "backup copy.db",
    ] {
        service.run(command).await.fails(1, "--config");
    }
    assert_has(&service.run("status").await.err, "--config");
    assert!(!service.path("none.db").exists());
}
