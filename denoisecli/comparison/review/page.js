"use strict";

function showSplit(slider) {
  slider.parentElement.style.setProperty("--split", slider.value + "%");
}

function goTo(file) {
  if (file) {
    (file.querySelector("input") ?? file).focus({ preventScroll: true });
    file.scrollIntoView({ block: "nearest" });
  }
}

document.querySelector("main").addEventListener("input", (event) => showSplit(event.target));

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const file = document.activeElement.closest("article");
  const slider = file?.querySelector("input");
  if (event.key === "j") goTo(file ? file.nextElementSibling : document.querySelector("article"));
  if (event.key === "k") goTo(file?.previousElementSibling);
  if (event.key === "z") document.getElementById("enlarge").click();
  if (event.key === "b" && slider) {
    slider.value = slider.value > 0 ? 0 : 100;
    showSplit(slider);
  }
});
