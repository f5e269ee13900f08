//! What the shell itself answers: `\?`, `\d`, `\dT` and `\q`.

pub(crate) const HELP: &str = r"End a statement with a semicolon. Tab completes a word, a label or a path, and Ctrl-C cancels.

  \d          list tables and views
  \d NAME     describe one
  \dT         list named enum types
  \dT NAME    list the members of one
  \?          show this
  \q          leave

  CREATE TYPE size AS ENUM ('small', 'medium', 'large');
  CREATE TYPE status AS ENUM (SELECT status FROM 'orders.csv');
  CREATE TABLE shirt (s size, fit Enum8('slim', 'loose'));
  EXPORT DATABASE 'folder';
";

const TABLES: &str = "SELECT table_schema AS schema, table_name AS name, \
    CASE table_type WHEN 'VIEW' THEN 'view' ELSE 'table' END AS kind FROM information_schema.tables \
    WHERE table_schema NOT IN ('information_schema', 'pg_catalog') ORDER BY 1, 2";

/// A type of more than 20 members shows its first 10.
const TYPES: &str = "SELECT schema, name, CASE WHEN members <= 20 THEN labels \
    ELSE array_append(array_slice(labels, 1, 10), '… ' || members || ' in all') END AS labels FROM ( \
    SELECT nspname AS schema, typname AS name, count(*) AS members, \
    array_agg(enumlabel ORDER BY enumsortorder) AS labels FROM pg_catalog.pg_type t \
    JOIN pg_catalog.pg_namespace n ON n.oid = typnamespace \
    LEFT JOIN pg_catalog.pg_enum ON enumtypid = t.oid GROUP BY 1, 2) ORDER BY 1, 2";

pub(crate) enum Command {
    Help,
    Quit,
    /// The SQL that gives the answer.
    Query(String),
    /// The same for the members of a type, of which a terminal shows only the first and the last.
    Members(String),
    Unknown(String),
}

impl Command {
    /// The command that a line is, if it is one.
    pub(crate) fn parse(line: &str) -> Option<Self> {
        let line = line.trim().trim_end_matches(';').trim_end();
        let is = |word: &str| line.eq_ignore_ascii_case(word);
        let (word, name) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        Some(match (word.trim_end_matches('+'), name.trim()) {
            _ if is("help") => Self::Help,
            _ if is("exit") || is("quit") => Self::Quit,
            (r"\?" | r"\h", _) => Self::Help,
            (r"\q", _) => Self::Quit,
            (r"\d" | r"\dt", "") => Self::Query(TABLES.into()),
            (r"\d" | r"\dt", table) => Self::Query(format!("DESCRIBE {table}")),
            (r"\dT", "") => Self::Query(TYPES.into()),
            (r"\dT", name) => {
                Self::Members(format!("SELECT unnest(enum_range(NULL::{name})) AS label"))
            }
            _ if word.starts_with('\\') => Self::Unknown(word.into()),
            _ => return None,
        })
    }
}
