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
            "share/man/man1/coinhook.1.gz",
            "share/bash-completion/completions/coinhook",
        ] {
            assert!(path(file).is_file(), "{file}");
        }
    }
    // dpkg replaces and removes only what a package holds.
    for folder in ["deb/etc/coinhook", "deb/var/lib/coinhook"] {
        assert_eq!(std::fs::read_dir(service.path(folder)).unwrap().count(), 0);
    }
    service.program = service.path("deb/usr/bin/coinhook");
    assert_has(&service.start().await.run("send").await.ok(), "is completed");
}
