//! Rates as bars. Each work has a scale of its own.

use super::{Figure, RATE, distinct, short};

const LEFT: f64 = 250.0;
const LONGEST_BAR: f64 = 380.0;
const LINE: usize = 20;

pub fn chart(figures: &[&Figure]) -> String {
    let rates = || figures.iter().filter(|it| it.measure == RATE);
    let (mut shapes, mut y) = (String::new(), LINE);
    for work in distinct(rates().map(|it| &it.work)) {
        let bars = || rates().filter(|it| it.work == *work).map(|it| (it, it.range.unwrap_or([it.value; 2])));
        let scale = LONGEST_BAR / bars().map(|(_, [_, most])| most).fold(1.0, f64::max);
        shapes += &format!("<text x='10' y='{y}' font-weight='bold'>{work}, a second</text>\n");
        for (Figure { system, value, .. }, range) in bars() {
            y += LINE;
            let (colour, [least, most]) =
                (if system == "Terrace" { "#1f77b4" } else { "#b8b8b8" }, range.map(|it| LEFT + it * scale));
            shapes += &format!(
                "<text x='{}' y='{y}' text-anchor='end'>{system}</text>\
                 <rect x='{LEFT}' y='{}' width='{:.0}' height='15' fill='{colour}'/>\
                 <path d='M{least:.0} {}H{most:.0}' stroke='black'/><text x='{:.0}' y='{y}'>{}</text>\n",
                LEFT - 8.0,
                y - 12,
                value * scale,
                y - 4,
                most + 6.0,
                short(*value),
            );
        }
        y += LINE * 3 / 2;
    }
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='700' height='{}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n{shapes}</svg>\n",
        y - LINE
    )
}
