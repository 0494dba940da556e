//! libpq's password file, whose lines are `host:port:database:user:password`.

/// The password of the first line that matches. `*` matches anything.
pub(super) fn find(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let mut fields = fields(line).into_iter();
        let matches = |wanted: &&str| fields.next().is_some_and(|it| it == "*" || it == *wanted);
        wanted.iter().all(matches).then(|| fields.next())?
    })
}

fn fields(line: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.extend(characters.next()),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_matching_line_gives_the_password() {
        let file = "#*:*:*:*:no\nshort\nh:1:d:other:no\n\\:\\:1:*:d:u:a\\:b\\\\\n*:*:*:u:last";
        assert_eq!(find(file, ["::1", "1", "d", "u"]).as_deref(), Some("a:b\\"));
        assert_eq!(find(file, ["h", "1", "d", "u"]).as_deref(), Some("last"));
        assert_eq!(find(file, ["h", "1", "d", "nobody"]), None);
    }
}
