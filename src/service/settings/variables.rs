//! `$NAME` in place of a value, since hosting platforms choose their own variables' names.

use std::env;

/// Parses the value of the variable that all of `text` names, as `$NAME`, `${NAME}` or `$(NAME)`.
/// A text that does not start with `$` stands for itself.
pub(super) fn parse<T>(
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, String> {
    let Some(rest) = text.strip_prefix('$') else { return parse(text) };
    let inside = |open, close| rest.strip_prefix::<char>(open)?.strip_suffix::<char>(close);
    let name = inside('{', '}').or_else(|| inside('(', ')')).unwrap_or(rest);
    if !is_name(name) {
        return Err(
            "no shell expands it; write one whole variable, as $NAME, ${NAME} or $(NAME). \
                    For a file whose name starts with $, put ./ before it"
                .into(),
        );
    }
    match env::var(name).unwrap_or_default().trim() {
        "" => Err(format!("the variable {name} is not set; set it, or write the value itself")),
        // As where one platform variable was meant to refer to another.
        value if value.starts_with('$') => {
            Err(format!("the variable {name} only names another; give it the value itself"))
        }
        value => parse(value).map_err(|problem| format!("in the variable {name}: {problem}")),
    }
}

/// Whether `text` is meant to name a variable in a way that [`parse`] does not take: in quotes, as
/// `%NAME%`, or without its `$`.
pub(super) fn is_misspelt(text: &str) -> bool {
    let name = text.trim_matches(|c| " '\"%${}()".contains(c));
    is_name(name) && (text.contains(['$', '%']) || env::var_os(name).is_some())
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
